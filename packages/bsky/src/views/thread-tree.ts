import type { Post } from '../hydration/posts.ts'
import type { State } from '../hydration/state.ts'
import { authorOf } from '../records.ts'
import { rootOf } from './gates.ts'

export interface Node {
  uri: string
  post: Post
}

/** The posts around an anchor, with the visibility rules that nested and flat threads share. */
export class ThreadTree {
  readonly state: State
  readonly anchor: Node
  readonly root: string
  private readonly children: Map<string | undefined, Node[]>

  constructor(state: State, anchor: Node, uris: string[]) {
    this.state = state
    this.anchor = anchor
    this.root = rootOf(anchor.uri, anchor.post)
    const nodes = [...new Set(uris)].flatMap((uri) => (uri !== anchor.uri && visibleNode(state, uri)) || [])
    this.children = Map.groupBy(nodes, ({ post }) => post.record.reply?.parent.uri)
  }

  /**
   * A post's replies, without those that break the threadgate, name another root, await review, or have a
   * block with the parent's author.
   */
  repliesTo({ uri: parent }: Node): Node[] {
    return (this.children.get(parent) ?? []).filter(
      ({ uri, post }) =>
        !post.breaksThreadgate &&
        (!this.state.awaitsReview(uri) || this.state.isBlocked(authorOf(uri))) &&
        rootOf(uri, post) === this.root &&
        !this.state.authorsAreBlocked(uri, parent),
    )
  }

  /**
   * The ancestors, from the anchor's parent upwards. The last may be one that cannot be shown: it has no
   * `node` if it is missing, and has `isCutOff` if its author has a block with the author of the reply below
   * it.
   */
  ancestors(height: number): { uri: string; node: Node | undefined; isCutOff: boolean }[] {
    const line = []
    const seen = new Set([this.anchor.uri])
    let child: Node | undefined = this.anchor.post.breaksThreadgate ? undefined : this.anchor
    while (child && line.length < height) {
      const uri: string | undefined = child.post.record.reply?.parent.uri
      if (!uri || seen.has(uri)) break
      const node = visibleNode(this.state, uri)
      if (node && rootOf(uri, node.post) !== this.root) break
      const isCutOff: boolean = this.state.authorsAreBlocked(child.uri, uri)
      line.push({ uri, node, isCutOff })
      seen.add(uri)
      child = isCutOff || this.state.isBlocked(authorOf(uri)) ? undefined : node
    }
    return line
  }
}

export function visibleNode(state: State, uri: string): Node | undefined {
  const post = state.posts.get(uri)
  return post && state.actor(authorOf(uri)) && { uri, post }
}
