/** Lines of aligned columns after a blank one, or none if there are no rows. */
export function table(headings: string[], rows: (string | number)[][]): string[] {
  if (rows.length === 0) return []
  const all = [headings, ...rows.map((row) => row.map(String))]
  const widths = headings.map((_, column) => Math.max(...all.map((row) => row[column]?.length ?? 0)))
  return [
    '',
    ...all.map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    ),
  ]
}
