import { readFileSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { describeError, errorCode, OperatorError } from './operator-error.ts'
import { decodeText } from './text.ts'

/** Reads a `.env` file however an editor saved it. A missing one is empty. */
export function readEnvFile(path: string): Record<string, string | undefined> {
  try {
    return parseEnv(decodeText(readFileSync(path)))
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return {}
    throw new OperatorError(`Cannot read ${path}: ${describeError(error)}`, 2)
  }
}
