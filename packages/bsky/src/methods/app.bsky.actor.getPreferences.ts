import type { AppBskyActorGetPreferences as Lexicon } from '@atproto/api'
import { readAppPreferences } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getPreferences',
  async (_params, { db, viewer }) => ({ preferences: await readAppPreferences(db, viewer) }),
)
