import { readFileSync, statSync } from 'node:fs'
import type { Ingest } from '@skyweir/indexer'
import { isDid, parseReference } from '@skyweir/protocol'
import { decodeText, describeError, OperatorError } from '@skyweir/runtime'
import { printable, userPath } from './command.ts'

const LIST = 'app.bsky.graph.list'
const MAX_FILE_BYTES = 50_000_000
const HEADING = /^(handles?|dids?|actors?|accounts?|users?|urls?|profiles?)$/i

/** An account as someone named it, or one of its lists. */
export interface Target {
  /** For messages: the word, or the file and line. */
  source: string
  actor: string
  list?: string
}

/** A post stands for its author. */
function parseTarget(text: string): Omit<Target, 'source'> | undefined {
  const { actor, record } = parseReference(text) ?? {}
  if (!actor) return undefined
  if (record?.collection === LIST) return { actor, list: `${LIST}/${record.rkey}` }
  return !record || record.collection === 'app.bsky.feed.post' ? { actor } : undefined
}

/** Each operand is a target, or a file with one on each line. What cannot be read is added to `problems`. */
export function readTargets(operands: string[], problems: string[]): Target[] {
  const words = operands.flatMap((operand) => {
    const path = userPath(operand)
    if (isFile(path)) return readLines(operand, path)
    if (/\.(txt|csv|tsv)$/i.test(operand) && !operand.includes(':'))
      throw new OperatorError(`There is no file ${path}.`)
    return [{ source: operand, text: operand }]
  })
  return words.flatMap(({ source, text }) => {
    const target = parseTarget(text)
    if (!target) problems.push(`${source}: not a DID, a handle, a profile link or a list`)
    return target ? [{ source, ...target }] : []
  })
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}

function readLines(name: string, path: string): { source: string; text: string }[] {
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES} bytes`)
    const rows = decodeText(readFileSync(path))
      .split('\n')
      .map((line, index) => ({
        source: `${name}, line ${index + 1} (${JSON.stringify(line.slice(0, 80))})`,
        cells: line
          .replace(/(^|\s)#.*|\p{Cf}/gu, '')
          .split(/[,;\t]/)
          .map((cell) => cell.replaceAll('"', '').trim())
          .filter(Boolean),
      }))
    // From a spreadsheet: a heading is passed over, and a row's first cell that names an account counts.
    const lines = rows
      .filter(
        ({ cells }) =>
          cells.length > 0 && (cells.some(parseTarget) || !cells.some((cell) => HEADING.test(cell))),
      )
      .map(({ source, cells }) => ({ source, text: cells.find(parseTarget) ?? '' }))
    if (lines.length === 0) throw new Error('it names nobody')
    return lines
  } catch (error) {
    throw new OperatorError(`Cannot read ${name}: ${describeError(error)}`)
  }
}

/** Puts a DID in place of each handle. One that names no account, or is not that account's, is a problem. */
export async function resolveTargets(
  { directory }: Ingest,
  targets: Target[],
  problems: string[],
): Promise<Target[]> {
  const resolved: Target[] = []
  const resolve = async (target: Target) => {
    if (isDid(target.actor)) return target
    try {
      return { ...target, actor: await directory.resolveHandle(target.actor) }
    } catch (error) {
      problems.push(`${target.source}: ${describeError(error)}`)
      return []
    }
  }
  for (let i = 0; i < targets.length; i += 16)
    resolved.push(...(await Promise.all(targets.slice(i, i + 16).map(resolve))).flat())
  return resolved
}

export function reportProblems(problems: string[]): void {
  if (problems.length > 0) throw new OperatorError(problems.map(printable).join('\nskyweir: '))
}
