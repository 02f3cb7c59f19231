"""report.html: one self-contained page on a run or a scan, made from nothing but the files of its output folder."""
