import {
  describeLabelers,
  followLabeler,
  labelerName,
  listTakedowns,
  takeDown,
  takedownTarget,
  undoTakedown,
  unfollowLabeler,
} from '@skyweir/labels'
import { labelerAddress, OperatorError } from '@skyweir/runtime'
import { type Command, printable, report, usageError } from '../command.ts'
import { joinContext } from '../context.ts'

export const labeler: Command = {
  summary: 'Lists the labelers that are followed, and adds or removes one.',
  help: `Usage: skyweir labeler [list]
       skyweir labeler add DID|URL [--no-default]
       skyweir labeler remove DID|URL

A running reader follows a new one from the start of its history. With --no-default its labels are captured,
but apply only for clients that ask for them. The labels of one that is removed stay in the history, and no
viewer's call has it followed again until it is added.`,
  flags: ['no-default'],
  async run([action = 'list', address = '', ...rest], flags) {
    const isSound = action === 'list' ? address === '' : ['add', 'remove'].includes(action) && address !== ''
    if (!isSound || rest.length > 0) throw usageError('Expected "labeler" or "labeler add|remove DID|URL"')
    if (address && !labelerAddress.safeParse(address).success)
      throw usageError('A labeler is a DID or a WebSocket URL')
    await using context = await joinContext(flags)
    const { db } = context
    if (action === 'add') await followLabeler(db, address, !flags['no-default'])
    if (action === 'remove' && !(await unfollowLabeler(db, address)))
      throw new OperatorError(`${labelerName(address)} is not followed.`)
    const labelers = await describeLabelers(db)
    const lines = labelers.map(({ labeler, isDefault, isForViewers, dids }) =>
      [
        labeler,
        isDefault ? 'default' : isForViewers ? 'for viewers' : 'on request',
        ...dids.filter((did) => did !== labeler),
      ].join('  '),
    )
    report(flags, labelers, lines.length > 0 ? lines : ['No labeler is followed.'])
  },
}

export const takedown: Command = {
  summary: 'Takes down an account, a record or a blob, or undoes that.',
  help: `Usage: skyweir takedown [list]
       skyweir takedown SUBJECT… [--reason TEXT]
       skyweir takedown SUBJECT… --undo

A SUBJECT is a DID, a record's AT URI, or at://DID/blob/CID. It need not have been indexed yet. Nothing is
deleted: it is withheld from every reader until the takedown is undone.`,
  flags: ['reason', 'undo'],
  async run(subjects, flags) {
    const isListing = subjects.length === 0 || subjects.join() === 'list'
    if (isListing && (flags.undo || flags.reason)) throw usageError('takedown needs a SUBJECT')
    const targets = isListing ? [] : subjects.map(takedownTarget)
    await using context = await joinContext(flags)
    const { db } = context
    if (isListing) {
      const all = await listTakedowns(db, '', Number.MAX_SAFE_INTEGER)
      const lines = all.map(({ subject, createdAt, reason }) =>
        printable(`${subject}  ${createdAt.toISOString()}  ${reason ?? ''}`),
      )
      return report(flags, all, lines.length > 0 ? lines : ['The operator has taken nothing down.'])
    }
    for (const [index, target] of targets.entries()) {
      if (!flags.undo) await takeDown(db, target, flags.reason)
      else if (!(await undoTakedown(db, target)))
        throw new OperatorError(`The operator has not taken down ${subjects[index]}.`)
    }
    report(
      flags,
      { subjects, takenDown: !flags.undo },
      subjects.map((subject) => `${subject} is ${flags.undo ? 'no longer ' : ''}taken down.`),
    )
  },
}
