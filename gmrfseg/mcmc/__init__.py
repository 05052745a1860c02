"""The streaming core that all pipelines share: chains, moments, diagnostics and the store."""
