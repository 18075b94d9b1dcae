"""Who may call what: keys, sessions, scopes, rate limits and TLS."""
