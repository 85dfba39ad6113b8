//! Postern's HTTP API, sign-in, mail and scheduled jobs.
