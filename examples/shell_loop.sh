#!/usr/bin/env bash
# Denoise each subject's folder with its own call, and go on past one that fails.
#
#   bash shell_loop.sh STUDY OUT
#
# Running it again does only what is unfinished. Without per-subject steps of your own, one call
# on the whole study is quicker: mri-denoise denoise STUDY -o OUT --resume
set -u
study=${1:?usage: shell_loop.sh STUDY OUT} out=${2:?usage: shell_loop.sh STUDY OUT}

result=0
for subject in "$study"/*/; do
    name=$(basename "$subject")
    mri-denoise denoise "$subject" -o "$out/$name" --method llt --sigma auto --resume --quiet
    case $? in
        0) echo "$name: done" ;;
        1) echo "$name: some scans failed" >&2; result=1 ;;
        *) exit 2 ;;  # wrong usage or Ctrl-C: the next subject would fare no better
    esac
done
exit $result
