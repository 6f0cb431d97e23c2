"""Running a user's code: loading, labelling, isolating, hashing and sending it to workers."""
