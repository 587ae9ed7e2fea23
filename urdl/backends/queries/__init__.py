"""What is asked. Each query picks methods, and puts their answers together."""
