"""What the tests and benchmarks share: running PHP, PHP-FPM and real applications with a chosen set of caches."""
