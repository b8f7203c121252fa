import type { AppBskyNotificationPutPreferencesV2 as Lexicon } from '@atproto/api'
import { changeChannels } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema, Lexicon.OutputSchema>(
  'app.bsky.notification.putPreferencesV2',
  async (input, { db, viewer }) => ({ preferences: await changeChannels(db, viewer, input) }),
)
