"""Writers whose files stay valid whenever a run stops."""
