"""What `ambifix rtk` and `ambifix track` share: from requests to a .pos file."""
