"""The sphere, and its ocean or land."""
