"""Files that released versions wrote. They must always open, so never rewrite one."""
