"""llt and rof: a penalty on differences, minimised by projection on the dual."""
