"""Reading, checking, generating and writing inputs."""
