import { readFileSync, statSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { describeError, OperatorError } from './operator-error.ts'
import { misspelling, settingNamed } from './setting-names.ts'
import { decodeText } from './text.ts'

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)\s*=\s*(.*)$/s
const QUOTED = /^(["'`])(?:(?!\1).)*\1\s*(#.*)?$/s
/** What `decodeText` puts in place of a byte that is not UTF-8. */
const UNREADABLE = '\ufffd'

export interface EnvFile {
  values: Record<string, string | undefined>
  /**
   * Warnings about lines that probably do not do what was meant. None shows a value, which may be a secret.
   */
  warnings: string[]
}

/** Reads a `.env` file however an editor saved it. A missing one is empty. */
export function readEnvFile(path: string): EnvFile {
  const file: EnvFile = { values: {}, warnings: [] }
  // Node's parser is given one assignment at a time, since it silently skips what it cannot read.
  for (const { line, text } of statementsIn(readText(path))) {
    const warn = (problem: string) => file.warnings.push(`${path}, line ${line}: ${problem}`)
    const [, name, written = ''] = ASSIGNMENT.exec(text) ?? []
    if (!name) {
      const meant = text
        .match(/[\w-]+/g)
        ?.slice(0, 2)
        .find(settingNamed)
      warn(`it is ignored. Write it as ${meant ?? 'NAME'}=value, or start it with # for a comment.`)
      continue
    }
    const value = parseEnv(`NAME=${written}`).NAME ?? ''
    if (settingNamed(name)) {
      if (value.includes(UNREADABLE))
        throw new OperatorError(
          `${path}, line ${line}: the value of ${name} is not UTF-8; save it as UTF-8.`,
          2,
        )
      const doubt = doubtAbout(written)
      if (doubt) warn(`the value of ${name} ${doubt}`)
      if ((file.values[name] ?? value) !== value)
        warn(`${name} is set again, and this value replaces the earlier one.`)
    } else {
      const problem = misspelling(name, 'file')
      if (problem) warn(problem)
    }
    file.values[name] = value
  }
  return file
}

function readText(path: string): string {
  try {
    // A folder named `.env` is usually a Python virtual environment.
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? true) return ''
    return decodeText(readFileSync(path), 'utf-8').replace(/^\p{Cf}+|\cZ/gmu, '')
  } catch (error) {
    throw new OperatorError(`Cannot read ${path}: ${describeError(error)}`, 2)
  }
}

/** The lines that are neither blank nor comments. A quoted value may run over several. */
function* statementsIn(text: string): Generator<{ line: number; text: string }> {
  const lines = text.split('\n')
  for (let index = 0; index < lines.length; index++) {
    const first = lines[index] ?? ''
    if (/^\s*(#|$)/.test(first)) continue
    const value = ASSIGNMENT.exec(first)?.[2] ?? ''
    const quote = /^(["'`])(?!.*\1)/.exec(value)?.[1]
    const end = quote ? lines.findIndex((line, at) => at > index && line.includes(quote)) : -1
    const rest = end < 0 ? [] : lines.slice(index + 1, end + 1)
    const more = QUOTED.test([value, ...rest].join('\n')) ? rest : []
    yield { line: index + 1, text: [first, ...more].join('\n') }
    index += more.length
  }
}

/** What looks wrong with a value as it was written, if anything. It completes "the value of NAME …". */
function doubtAbout(written: string): string | undefined {
  if (/^["'`]/.test(written))
    return QUOTED.test(written) ? undefined : 'does not end with the quotation mark that it starts with.'
  if (/^[“”‘’]/.test(written)) return 'has curly quotation marks, which are taken as part of it.'
  return /^[^#]*[^#\s]#/.test(written)
    ? 'ends at its #. Put it in quotation marks to keep the rest.'
    : undefined
}
