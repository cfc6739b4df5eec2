"""Sensor products as they are downloaded, one a file."""
