import type { AppBskyDraftCreateDraft as Lexicon } from '@atproto/api'
import { createDraft, MAX_DRAFTS } from '@skyweir/bsky'
import { XrpcError } from '../errors.ts'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.InputSchema, Lexicon.OutputSchema>(
  'app.bsky.draft.createDraft',
  async ({ draft }, { db, viewer }) => {
    const id = await createDraft(db, viewer, draft)
    if (!id) throw new XrpcError('DraftLimitReached', `An account may keep ${MAX_DRAFTS} drafts`)
    return { id }
  },
)
