/** Text however an editor saved it, with `\n` for every line ending. Throws rather than guess a code page. */
export function decodeText(bytes: Buffer): string {
  try {
    const text = new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes)
    if (!text.includes('\0')) return text.replace(/\r\n?/g, '\n')
  } catch {
    // Reported below.
  }
  throw new Error('it is neither UTF-8 nor UTF-16; save it as UTF-8')
}

/** By the byte-order mark, or failing that by the zero byte in a first character that is ASCII. */
function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8'
}
