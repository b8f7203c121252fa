import type { AppBskyNotificationPutPreferencesV2 as Lexicon } from '@atproto/api'
import { changeChannels } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.InputSchema, Lexicon.OutputSchema>(
  'app.bsky.notification.putPreferencesV2',
  async (input, { db, viewer }) => ({ preferences: await changeChannels(db, viewer, input) }),
)
