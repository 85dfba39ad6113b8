//! TLS certificates for Postern's listeners.
