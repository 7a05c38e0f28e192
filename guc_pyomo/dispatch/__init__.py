"""The dispatch of a fixed commitment, for every caller that needs one."""
