import {
  accountsAndLists,
  addGroup,
  followsGroup,
  readFilter,
  removeGroup,
  syncGroup,
  track as trackDids,
  untrack,
  whichAreTrackedForViewers,
} from '@skyweir/scope'
import { type Command, report, usageError } from '../command.ts'
import { joinContext } from '../context.ts'
import { readTargets, reportProblems, resolveTargets } from '../targets.ts'

export const track: Command = {
  summary: 'Tracks accounts, lists or follows: they are backfilled, and indexed in filter mode too.',
  help: `Usage: skyweir track [DID|HANDLE|LIST|FILE…] [--follows-of ACTOR] [--remove]

An account may be a DID, a handle or a profile link, and a list an AT URI or a link. A file is a plain list
of those, or a spreadsheet saved as CSV, whose column is chosen by a heading such as "Handle" or "DID".
A list's members, and with --follows-of the accounts that someone follows, are kept in step from then
on, and their owner is tracked too. The hydrator does the backfilling. --remove stops tracking, and keeps
the data. What cannot be understood is reported, and the rest is still done.`,
  flags: ['follows-of', 'remove'],
  async run(operands, flags) {
    const followers = flags['follows-of'] ?? []
    if (operands.length + followers.length === 0) throw usageError('track takes something to track')
    const problems: string[] = []
    const named = readTargets(operands, problems)
    const namedFollowers = readTargets(followers, problems)
    await using context = await joinContext(flags)
    const { db } = context
    const ingest = await context.openIngest()
    const { dids, lists } = accountsAndLists(await resolveTargets(ingest, named, problems))
    const groups = [
      ...lists,
      ...(await resolveTargets(ingest, namedFollowers, problems)).map(({ actor }) => followsGroup(actor)),
    ]

    if (flags.remove) {
      await untrack(db, dids)
      for (const uri of groups) await removeGroup(db, uri)
      const kept = [...(await whichAreTrackedForViewers(db, dids))]
      const result = { accounts: dids, lists: groups, tracked: false, problems }
      report(flags, kept.length > 0 ? { ...result, keptForViewers: kept } : result, [
        `No longer tracking ${dids.length} accounts and ${groups.length} lists.`,
        ...kept.map((did) => `${did} is still kept in step for a viewer.`),
      ])
      return reportProblems(problems)
    }
    await trackDids(db, dids, 'request')
    const lines = dids.length > 0 ? [`Tracking ${dids.length} accounts.`] : []
    const { backfiller, describeFailure } = await import('../fetch-now.ts')
    const fetchRepo = backfiller(ingest, context.signal)
    for (const uri of groups) {
      const owner = await addGroup(db, uri)
      const result = await fetchRepo(owner, owner)
      if (result.loaded)
        lines.push(`Tracking the ${await syncGroup(db, uri)} members of ${uri}, and its owner.`)
      else problems.push(describeFailure(uri, result))
    }
    if ((await readFilter(db)).mode === 'full')
      lines.push('Everything live is indexed too. MODE=filter leaves out the rest.')
    report(flags, { accounts: dids, lists: groups, tracked: true, problems }, lines)
    reportProblems(problems)
  },
}
