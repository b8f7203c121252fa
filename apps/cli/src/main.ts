import { parseArgs } from 'node:util'
import { describeError, OperatorError } from '@skyweir/runtime'
import { isOutage } from '@skyweir/store'
import { type Command, FLAGS, usageError } from './command.ts'
import { backfill } from './commands/backfill.ts'
import { deadLetters } from './commands/dead-letters.ts'
import { exportData } from './commands/export.ts'
import { importCar } from './commands/import.ts'
import { jobs } from './commands/jobs.ts'
import { labeler, takedown } from './commands/labels.ts'
import { lexicon } from './commands/lexicon.ts'
import { replay } from './commands/replay.ts'
import { everyRole, oneRole } from './commands/roles.ts'
import { cursor, source } from './commands/sources.ts'
import { track } from './commands/track.ts'

const COMMANDS = new Map<string, Command>([
  ['reader', oneRole('reader', 'Appends what the sources send to the stream. Extra readers stand by.')],
  [
    'worker',
    oneRole('worker', 'Verifies and indexes the stream. Run any number, told apart by CONSUMER_ID.'),
  ],
  ['hydrator', oneRole('hydrator', 'Fetches missing records and repos. Run any number.')],
  ['api', oneRole('api', 'Serves XRPC, GraphQL and the admin routes.')],
  ['track', track],
  ['backfill', backfill],
  ['import', importCar],
  ['lexicon', lexicon],
  ['labeler', labeler],
  ['takedown', takedown],
  ['export', exportData],
  ['jobs', jobs],
  ['replay', replay],
  ['dead-letters', deadLetters],
  ['source', source],
  ['cursor', cursor],
])

function overview(): string {
  const lines = [...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(14)}${summary}`)
  return `Usage: skyweir [COMMAND] [--sandbox] [--help]

${everyRole.summary}

Commands:
${lines.join('\n')}

${everyRole.help}`
}

async function main(args: string[]): Promise<void> {
  const { values, positionals } = parse(args)
  const [name, ...operands] = positionals
  const command = name === undefined ? everyRole : COMMANDS.get(name)
  if (name === 'help' || (values.help && name === undefined)) return console.log(overview())
  if (!command) throw usageError(`There is no command "${name}"`)
  if (values.help) return console.log(`${command.summary}\n\n${command.help}`)
  for (const flag of Object.keys(values)) {
    if (flag !== 'sandbox' && !command.flags?.includes(flag))
      throw usageError(`--${flag} does not apply here`)
  }
  await command.run(operands, values)
}

function parse(args: string[]) {
  try {
    return parseArgs({ args, options: FLAGS, allowPositionals: true })
  } catch (error) {
    throw usageError(describeError(error).split('. ')[0] ?? '')
  }
}

try {
  await main(process.argv.slice(2))
} catch (error) {
  if (error instanceof OperatorError) console.error(`skyweir: ${error.message}`)
  else if (isOutage(error)) console.error(`skyweir: lost the connection: ${describeError(error)}`)
  else console.error(error)
  process.exitCode = error instanceof OperatorError ? error.exitCode : 1
}
