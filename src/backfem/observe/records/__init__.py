"""Records of shaking, selected from their files and put on one time grid."""
