"""The pages of the console. They work without JavaScript, apart from the drawings."""
