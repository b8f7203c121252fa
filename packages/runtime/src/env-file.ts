import { readFileSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { describeError, errorCode, OperatorError } from './operator-error.ts'

/** Reads a `.env` file however an editor saved it. A missing one is empty. */
export function readEnvFile(path: string): Record<string, string | undefined> {
  try {
    return parseEnv(decodeText(readFileSync(path)))
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return {}
    throw new OperatorError(`Cannot read ${path}: ${describeError(error)}`, 2)
  }
}

function decodeText(bytes: Buffer): string {
  const encoding = detectEncoding(bytes)
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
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
