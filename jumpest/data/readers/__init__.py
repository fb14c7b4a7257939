"""Turn files, as people download or save them, into series and option chains."""
