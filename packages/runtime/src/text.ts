/** The first bytes of a ZIP, as .xlsx and .ods files are, and of an older .xls file. */
const WORKBOOK = /^(504b0304|d0cf11e0)$/

/**
 * Decodes a UTF-8 or UTF-16 text file, with `\n` for every line ending. Other bytes are refused, unless there
 * is a `fallback`: `windows-1252` assumes that code page, and `utf-8` replaces each bad byte with U+FFFD.
 */
export function decodeText(bytes: Buffer, fallback?: 'windows-1252' | 'utf-8'): string {
  if (WORKBOOK.test(bytes.toString('hex', 0, 4)))
    throw new Error('it is a workbook or an archive, not text; save it as CSV or plain text')
  const encoding = detectEncoding(bytes)
  let text: string | undefined
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    const unmarked = bytes.subarray(bytes.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0)
    if (fallback && encoding === 'utf-8') text = new TextDecoder(fallback).decode(unmarked)
  }
  if (text === undefined) throw new Error('it is neither UTF-8 nor UTF-16; save it as UTF-8')
  if (text.includes('\0'))
    throw new Error('it has a NUL byte, so it is not text in UTF-8 or UTF-16; save it as UTF-8')
  return text.replace(/\r\n?/g, '\n')
}

/** Goes by the byte-order mark. Without one, a zero byte in the first character means UTF-16. */
function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}
