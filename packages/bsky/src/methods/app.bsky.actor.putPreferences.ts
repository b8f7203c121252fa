import type { AppBskyActorPutPreferences as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { saveAppPreferences } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.actor.putPreferences',
  async ({ preferences }, { db, viewer }) => {
    const stray = preferences.findIndex(({ $type }) => !$type.startsWith('app.bsky.'))
    if (stray >= 0)
      throw new XrpcError('InvalidRequest', `Input/preferences/${stray} is not in the app.bsky namespace`)
    await saveAppPreferences(db, viewer, preferences)
  },
)
