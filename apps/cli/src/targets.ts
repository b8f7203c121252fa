// The accounts and lists that a command's operands name, directly or in files.
import { readFileSync, statSync } from 'node:fs'
import type { Ingest } from '@skyweir/indexer'
import { decodeText, describeError, OperatorError } from '@skyweir/runtime'
import {
  parseTargets,
  parseTargetWord,
  resolveTargets as resolveEach,
  type Target,
  type TargetList,
} from '@skyweir/scope'
import { printable, userPath } from './command.ts'

const MAX_FILE_BYTES = 50_000_000

/**
 * Adds what cannot be understood to `problems`, and prints a note on stderr for each row that is skipped on
 * purpose.
 */
export function readTargets(operands: string[], problems: string[]): Target[] {
  return operands.flatMap((operand) => {
    const list = readOperand(operand)
    for (const problem of list.problems) problems.push(problem)
    for (const note of list.notes) console.error(`note: ${printable(note)}`)
    return list.targets
  })
}

function readOperand(operand: string): TargetList {
  const path = userPath(operand)
  if (!isFile(path)) {
    if (/\.(txt|csv|tsv|xlsx?|ods)$/i.test(operand) && !operand.includes(':'))
      throw new OperatorError(`There is no file ${path}.`)
    return parseTargetWord(operand)
  }
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES} bytes`)
    return parseTargets(decodeText(readFileSync(path), 'windows-1252'), operand)
  } catch (error) {
    throw new OperatorError(printable(`Cannot read ${operand}: ${describeError(error)}`))
  }
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/**
 * Replaces each handle with its DID. A handle that does not resolve, or that the account does not claim, goes
 * to `problems`.
 */
export async function resolveTargets(
  { directory }: Ingest,
  targets: Target[],
  problems: string[],
): Promise<Target[]> {
  const resolved: Target[] = []
  for await (const result of resolveEach(directory, targets)) {
    if ('problem' in result) problems.push(result.problem)
    else resolved.push(result)
  }
  return resolved
}

export function reportProblems(problems: string[]): void {
  if (problems.length > 0) throw new OperatorError(problems.map(printable).join('\nskyweir: '))
}
