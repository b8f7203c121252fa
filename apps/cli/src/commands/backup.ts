import {
  createReadStream,
  createWriteStream,
  existsSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs'
import { join } from 'node:path'
import type { Summary } from '@skyweir/backup'
import { openServers, replacePostgres } from '@skyweir/embedded'
import { createLog, describeError, OperatorError, shutdownSignal } from '@skyweir/runtime'
import { type Command, type Flags, printable, report, usageError, userPath } from '../command.ts'
import { findInstance } from '../instance.ts'
import { Progress } from '../progress.ts'

export const backup: Command = {
  summary: 'Writes the whole database to one file, while Skyweir runs or not.',
  help: `Usage: skyweir backup FILE

The file is one consistent snapshot, compressed with zstd. It holds viewers' private state and webhooks'
secrets, so only its owner may read it. It replaces an earlier backup of that name once it is complete,
and no other file. With - it goes to standard output.`,
  async run([file, ...rest], flags) {
    if (file === undefined || rest.length > 0) throw usageError('backup takes one FILE')
    if (file === '-' && process.stdout.isTTY) throw usageError('A backup is not text: redirect it to a file')
    const { backUp, isBackup } = await import('@skyweir/backup')
    const path = userPath(file)
    const existing = file === '-' ? undefined : statSync(path, { throwIfNoEntry: false })
    if (existing && !(existing.isFile() && (existing.size === 0 || (await isBackup(path)))))
      throw new OperatorError(`${file} is there already, and is not a backup. Choose another name.`)

    const { folder, given, log, signal } = await prepare(flags)
    if (!given.databaseUrl && !existsSync(join(folder, 'postgres')))
      throw new OperatorError(
        `There is no index in ${folder}. Set DATA_DIR or DATABASE_URL, or add --sandbox.`,
      )
    // A backup needs no Redis, and giving a dummy URL keeps the embedded one from starting.
    await using servers = await openServers(folder, { ...given, redisUrl: 'redis://unused' }, log)
    using progress = new Progress(file)
    const options = {
      url: servers.databaseUrl,
      signal,
      onTable: (done: number, total: number) => progress.step('writing', done, total, 'tables'),
    }
    if (file === '-') return void (await explained(backUp(process.stdout, options), file, signal))

    const draft = `${path}.${process.pid}.partial`
    const write = async () => {
      const output = createWriteStream(draft, { fd: openSync(draft, 'wx', 0o600), flush: true })
      const summary = await backUp(output, options)
      renameSync(draft, path)
      return summary
    }
    const summary = await explained(write(), file, signal).finally(() => rmSync(draft, { force: true }))
    const bytes = statSync(path).size
    report(flags, { file: path, bytes, ...summary }, [
      `Wrote ${summary.rows} rows to ${file}: ${(bytes / 1e6).toFixed(1)} MB.`,
    ])
  },
}

export const restore: Command = {
  summary: 'Puts a backup in the place of the database. Stop Skyweir first.',
  help: `Usage: skyweir restore FILE [--replace]

The embedded database is moved aside, and kept until you delete it. The one in DATABASE_URL must be empty,
unless --replace is given. Nothing changes unless the whole file is good. With - it is read from standard
input. The next start reads each source again from where the backup had come to; Redis needs no care.`,
  flags: ['replace'],
  async run([file, ...rest], flags) {
    if (file === undefined || rest.length > 0) throw usageError('restore takes one FILE')
    const backups = await import('@skyweir/backup')
    const { folder, given, log, signal } = await prepare(flags)
    using progress = new Progress(file)
    let summary: Summary | undefined
    const run = async () => {
      const input = file === '-' ? process.stdin : createReadStream('', { fd: openSync(userPath(file), 'r') })
      const onTable = (done: number, total: number) => progress.step('loading', done, total, 'tables')
      const fill = async (url: string) => {
        summary = await backups.restore(input, { url, signal, onTable, replace: flags.replace ?? false })
      }
      return given.databaseUrl ? void (await fill(given.databaseUrl)) : replacePostgres(folder, log, fill)
    }
    const kept = await explained(run(), file, signal).catch((error) => {
      throw error instanceof backups.BadBackup
        ? new OperatorError(printable(`${file} cannot be restored: ${error.message}. Nothing was changed.`))
        : error
    })
    report(flags, { ...summary, kept: kept ?? null }, [
      `Restored ${summary?.rows} rows, as they were at ${summary?.createdAt}.`,
      ...(kept ? [`The database that was there is now ${kept}. Delete it once all is well.`] : []),
      'Start Skyweir, and it reads again what has happened since.',
    ])
  },
}

/** Stands in for `openContext`, which would migrate and seed the database. */
async function prepare(flags: Flags) {
  const { settings, folder, given } = await findInstance({ sandbox: 'join', forceSandbox: flags.sandbox })
  const log = createLog(settings.LOG_LEVEL)
  return { folder, given, log, signal: shutdownSignal(log) }
}

/** Turns a file or Postgres error into an `OperatorError`, which is printed without a stack trace. */
function explained<T>(work: Promise<T>, file: string, signal: AbortSignal): Promise<T> {
  return work.catch((error) => {
    if (signal.aborted) throw new OperatorError('Interrupted. Nothing was changed.')
    if (error instanceof OperatorError || !(error instanceof Error) || !('code' in error)) throw error
    const isOfFile =
      'syscall' in error &&
      !['connect', 'getaddrinfo'].includes(String(error.syscall)) &&
      error.code !== 'ECONNRESET'
    throw new OperatorError(`${isOfFile ? file : 'Postgres'}: ${describeError(error)}`)
  })
}
