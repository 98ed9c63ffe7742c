"""What is particular to the exports of survey programs and of statistical offices."""
