// The `skyweir` command: parses the command line, and runs one of `commands/`.
//
// - Bad settings are refused before any server is started.
// - Results go to stdout, and logs and progress to stderr.
// - The exit code is 1 for a failure, 2 for a bad command line or setting, and 3 if a check found a problem.

import { setDefaultAutoSelectFamilyAttemptTimeout } from 'node:net'
import { parseArgs } from 'node:util'
import { isOutage } from '@skyweir/db'
import { CONNECT_ATTEMPT_MS, describeError, OperatorError, remedyFor } from '@skyweir/runtime'
import { isRedisAway } from '@skyweir/runtime/redis'
import { type Command, FLAGS, usageError } from './command.ts'
import { audit } from './commands/audit.ts'
import { backfill } from './commands/backfill.ts'
import { backup, restore } from './commands/backup.ts'
import { deadLetters } from './commands/dead-letters.ts'
import { doctor } from './commands/doctor.ts'
import { exportData } from './commands/export.ts'
import { importCar } from './commands/import.ts'
import { jobs } from './commands/jobs.ts'
import { labeler, takedown } from './commands/labels.ts'
import { lexicon } from './commands/lexicon.ts'
import { replay } from './commands/replay.ts'
import { everyRole, oneRole } from './commands/roles.ts'
import { cursor, source } from './commands/sources.ts'
import { status } from './commands/status.ts'
import { sweep } from './commands/sweep.ts'
import { track } from './commands/track.ts'
import { viewers } from './commands/viewers.ts'
import { VERSION } from './version.ts'

const COMMANDS = new Map<string, Command>([
  ['reader', oneRole('reader', 'Appends what the sources send to the stream. Extra readers stand by.')],
  [
    'worker',
    oneRole('worker', 'Verifies and indexes the stream. Run any number, told apart by CONSUMER_ID.'),
  ],
  ['hydrator', oneRole('hydrator', 'Fetches missing records and repos. Run any number.')],
  ['api', oneRole('api', 'Serves XRPC, GraphQL, the feeds, the dashboard and the admin routes.')],
  ['status', status],
  ['doctor', doctor],
  ['audit', audit],
  ['backup', backup],
  ['restore', restore],
  ['track', track],
  ['viewers', viewers],
  ['backfill', backfill],
  ['import', importCar],
  ['lexicon', lexicon],
  ['labeler', labeler],
  ['takedown', takedown],
  ['export', exportData],
  ['jobs', jobs],
  ['sweep', sweep],
  ['replay', replay],
  ['dead-letters', deadLetters],
  ['source', source],
  ['cursor', cursor],
])

function overview(): string {
  const lines = [...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(14)}${summary}`)
  return `Usage: skyweir [COMMAND] [--json] [--sandbox] [--help] [--version]

${everyRole.summary}

Commands:
${lines.join('\n')}

${everyRole.help}

--json writes the result as JSON. The exit code is 0 for success, 1 for a failure, 2 for a bad command line or
setting, and 3 when a check has found something wrong.`
}

async function main(args: string[]): Promise<void> {
  const { values, positionals } = parse(args)
  const wantsHelp = values.help || positionals[0] === 'help'
  const [name, ...operands] = positionals[0] === 'help' ? positionals.slice(1) : positionals
  const command = name === undefined ? everyRole : COMMANDS.get(name)
  if (values.version) return console.log(VERSION)
  if (!command) throw usageError(`There is no command "${name}"`)
  if (wantsHelp) return console.log(name === undefined ? overview() : `${command.summary}\n\n${command.help}`)
  for (const flag of Object.keys(values)) {
    if (flag !== 'sandbox' && flag !== 'json' && !command.flags?.includes(flag))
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

setDefaultAutoSelectFamilyAttemptTimeout(CONNECT_ATTEMPT_MS)
try {
  await main(process.argv.slice(2))
} catch (error) {
  if (error instanceof OperatorError) console.error(`skyweir: ${error.message}`)
  else if (remedyFor(error)) console.error(`skyweir: ${describeError(error)}`)
  else if (isRedisAway(error)) console.error('skyweir: Redis went away. `skyweir doctor` says why.')
  else if (isOutage(error)) console.error(`skyweir: ${describeError(error)}. \`skyweir doctor\` may say why.`)
  else console.error(error)
  process.exitCode = error instanceof OperatorError ? error.exitCode : 1
}
