"""`attach`: our simulators in a study of the user's, with relays between them and the study's own."""
