"""A worker: the process that runs some of the three agents. Only app.py knows of Faust."""
