"""What systems really do, found without URDL's flows, and random systems to try that on."""
