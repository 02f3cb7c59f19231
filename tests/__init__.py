"""The tests, in folders that mirror the package. Those of the project itself are in project/."""
