"""What plugins are built from, by topic. `lrsdp.protocol` says what a plugin supplies."""
