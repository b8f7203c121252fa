import type { AppBskyActorGetPreferences as Lexicon } from '@atproto/api'
import { readAppPreferences } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getPreferences',
  async (_params, { db, viewer }) => ({ preferences: await readAppPreferences(db, viewer) }),
)
