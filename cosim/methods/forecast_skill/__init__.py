"""Back-test forecasters day ahead."""
