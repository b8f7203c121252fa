import type { AppBskyDraftCreateDraft as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { createDraft, MAX_DRAFTS } from '../private/drafts.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema, Lexicon.OutputSchema>(
  'app.bsky.draft.createDraft',
  async ({ draft }, { db, viewer }) => {
    const id = await createDraft(db, viewer, draft)
    if (!id) throw new XrpcError('DraftLimitReached', `An account may keep ${MAX_DRAFTS} drafts`)
    return { id }
  },
)
