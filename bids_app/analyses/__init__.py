"""One package per ``--analyses`` value, each with a plan, a participant step and a group step."""
