import { open } from 'node:fs/promises'
import { Refusal } from '@skyweir/protocol'
import { describeError, OperatorError } from '@skyweir/runtime'
import { type Command, printable, report, usageError, userPath } from '../command.ts'
import { openContext } from '../context.ts'
import { Progress } from '../progress.ts'

export const importCar: Command = {
  summary: "Loads a repo's export from a CAR file.",
  help: `Usage: skyweir import FILE.car [--no-verify]

The account's records become those of the file, apart from any that have changed since its rev.
--no-verify skips the signature, for when the key is not at hand. Hashes and the tree are still checked.`,
  flags: ['no-verify'],
  async run([file, ...rest], flags) {
    if (file === undefined || rest.length > 0) throw usageError('import takes one FILE')
    await using opened = await open(userPath(file)).catch((error) => {
      throw new OperatorError(`Cannot read ${file}: ${describeError(error)}`)
    })
    await using context = await openContext({
      sandbox: 'ignore',
      forceSandbox: flags.sandbox,
      patient: false,
    })
    const ingest = await context.openIngest()
    const [{ loadRepo, NotWanted, openExport }, { checkHandles }] = await Promise.all([
      import('@skyweir/fetch'),
      import('../fetch-now.ts'),
    ])
    const verify = !flags['no-verify'] && context.settings.VERIFY === 'full'
    const { signal } = context
    const load = async () => {
      using progress = new Progress(file)
      const exported = await openExport(ingest, opened, { verify })
      return await loadRepo(ingest, exported, { signal, onRecords: progress.onRecords })
    }
    const { did, rev, records, bad } = await load().catch((error) => {
      const isAboutFile =
        error instanceof NotWanted || (error instanceof Refusal && error.reason !== 'bad-signature')
      const hint =
        verify && !isAboutFile && !signal.aborted ? '. If the key is not at hand, use --no-verify' : ''
      throw new OperatorError(printable(`${file} was not imported: ${describeError(error)}${hint}.`))
    })
    if (verify) await checkHandles(ingest, signal)
    report(flags, { did, rev, records, bad }, [
      `${did}: ${records} records at rev ${rev}${bad > 0 ? `; ${bad} unreadable, in a dead letter` : ''}`,
    ])
  },
}
