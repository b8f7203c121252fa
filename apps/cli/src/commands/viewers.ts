import { parseReference } from '@skyweir/protocol'
import { describeError, OperatorError } from '@skyweir/runtime'
import {
  addViewers,
  describeViewers,
  type FetchCount,
  MAX_VIEWERS,
  removeViewers,
  resolveViewer,
  type ViewerListing,
} from '@skyweir/scope'
import { type Command, printable, report, usageError } from '../command.ts'
import { joinContext } from '../context.ts'
import { table } from '../table.ts'

export const viewers: Command = {
  summary: 'Lists the viewers of a personal AppView with their progress, and adds or removes some.',
  help: `Usage: skyweir viewers [list]
       skyweir viewers add HANDLE|DID…
       skyweir viewers remove HANDLE|DID…

A hydrator keeps in step each viewer's repo, those they follow, and the block and mute lists they subscribe
to. In filter mode, what anyone writes to a viewer is kept too. There may be ${MAX_VIEWERS}. Removing one keeps
the data. Nothing is done unless every name is good.`,
  async run([action = 'list', ...operands], flags) {
    const isSound =
      action === 'list' ? operands.length === 0 : ['add', 'remove'].includes(action) && operands.length > 0
    if (!isSound) throw usageError('Expected "viewers" or "viewers add|remove HANDLE|DID…"')
    const names = operands.map(accountIn)
    await using context = await joinContext(flags)
    const { db } = context
    if (action === 'add') {
      const { directory } = await context.openIngest()
      const dids: string[] = []
      for (const name of names) {
        const did = await resolveViewer(directory, name).catch((error) => {
          throw new OperatorError(printable(`${name}: ${describeError(error)}`))
        })
        dids.push(did)
      }
      await addViewers(db, dids)
    } else if (action === 'remove') {
      const [unknown] = await removeViewers(db, names)
      if (unknown) throw new OperatorError(`${unknown} is not a viewer.`)
    }
    const listing = await describeViewers(db)
    report(flags, listing, describe(listing).map(printable))
  },
}

function accountIn(operand: string): string {
  const reference = parseReference(operand)
  if (!reference || reference.record)
    throw usageError(`"${printable(operand)}" is not a handle, a DID or a profile link`)
  return reference.actor
}

/** Such as "40 of 42, 1 failed". */
export function describeCount({ total, done, failed }: FetchCount): string {
  return `${done} of ${total}${failed > 0 ? `, ${failed} failed` : ''}`
}

function describe({ viewers, unresolved }: ViewerListing): string[] {
  if (viewers.length + unresolved.length === 0) return ['There are no viewers.']
  const rows = viewers.map(({ did, handle, state, repo, follows, lists, followers }) => [
    handle ?? did,
    state,
    repo,
    describeCount(follows),
    describeCount(lists),
    followers,
  ])
  return [
    ...table(['VIEWER', 'STATE', 'OWN REPO', 'FOLLOWED REPOS', 'LISTS', 'EARLIER FOLLOWERS'], rows).slice(1),
    ...viewers.flatMap(({ did, handle, failures }) =>
      failures.map(
        ({ subject, error, willRetry }) =>
          `${handle ?? did}: ${subject} ${willRetry ? 'will be retried' : 'failed'}: ${error}`,
      ),
    ),
    ...unresolved.map(
      ({ name, error }) => `${name} is not resolved yet: ${error ?? 'it is waiting for its first try'}`,
    ),
  ]
}
