import { finishSteps, type PendingStep, readPendingSteps } from '@skyweir/db'
import { OperatorError, pause } from '@skyweir/runtime'
import { type Command, printable, report, usageError } from '../command.ts'
import { type Context, joinContext } from '../context.ts'

const SHOW_MS = 2000

export const migrate: Command = {
  summary: 'Brings the database up to this version, and waits for the slow steps, such as building indexes.',
  help: `Usage: skyweir migrate

It is never required: any role migrates as it starts, and workers run the slow steps in the background. It is
safe while Skyweir runs. If it is interrupted, a worker or the next \`skyweir migrate\` goes on.`,
  async run(operands, flags) {
    if (operands.length > 0) throw usageError('migrate takes no arguments')
    await using context = await joinContext(flags)
    const { db, log, signal } = context
    const steps = (await readPendingSteps(db)).map(({ name }) => name)
    const finished = new AbortController()
    const showing = showProgress(context, finished.signal)
    try {
      await finishSteps(context.openPool(), { log, signal })
    } catch (error) {
      throw signal.aborted
        ? new OperatorError('Interrupted. A worker, or the next `skyweir migrate`, goes on.')
        : error
    } finally {
      finished.abort()
      await showing
    }
    report(flags, { steps }, ['The database is up to date.'])
  },
}

async function showProgress({ db }: Context, signal: AbortSignal): Promise<void> {
  for (let shown = ''; !signal.aborted; await pause(SHOW_MS, signal)) {
    const steps = await readPendingSteps(db).catch(() => [])
    const line = steps.length > 0 ? printable(describeSteps(steps)) : shown
    if (line !== shown) console.error(line)
    shown = line
  }
}

/** Such as "3 steps left; next is edge_by_via (building index: scanning table)". */
export function describeSteps(steps: PendingStep[]): string {
  const { name, phase, pages, error } = steps[0] ?? {}
  const detail = phase ?? (error ? `failed: ${error}` : pages && `${pages} pages done`)
  return `${steps.length} ${steps.length === 1 ? 'step' : 'steps'} left; next is ${name}${detail ? ` (${detail})` : ''}`
}
