import type { Post } from '../hydration/posts.ts'
import type { State } from '../hydration/state.ts'
import { authorOf } from '../records.ts'
import { rootOf } from './gates.ts'

export interface Node {
  uri: string
  post: Post
}

/** The posts around an anchor, by the rules that both forms of thread share. */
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

  /** Without those that the gate refused, that claim another root, that await review, or that a block parts from their parent. */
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
   * From the anchor's parent upwards. The last may be one that cannot be shown, which has no `node` if it is
   * missing, and `isCutOff` if there is a block between its author and the next one's.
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
