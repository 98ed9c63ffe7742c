"""Small pieces that every other part uses: types, files, wording, seeds and summaries."""
