import type { AppBskyNotificationPutActivitySubscription as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { subscribe } from '../private/subscriptions.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema, Lexicon.OutputSchema>(
  'app.bsky.notification.putActivitySubscription',
  async ({ subject, activitySubscription: wanted }, { db, viewer }) => {
    if (subject === viewer.did) throw new XrpcError('InvalidRequest', 'Cannot subscribe to own activity')
    await subscribe(db, viewer, subject, wanted)
    return { subject, activitySubscription: wanted.post || wanted.reply ? wanted : undefined }
  },
)
