using TorchSharp.Modules;
using static TorchSharp.torch;

namespace AtisTagger;

/// <summary>Embeddings, a bidirectional LSTM, and a score for each tag at each word.</summary>
internal sealed class Tagger : nn.Module<Tensor, Tensor>
{
    private const int Width = 64;

    private readonly Embedding _embedding;
    private readonly LSTM _lstm = nn.LSTM(Width, 2 * Width, batchFirst: true, bidirectional: true);
    private readonly Dropout _dropout = nn.Dropout(0.25);
    private readonly Linear _scores;

    public Tagger(int words, int tags)
        : base(nameof(Tagger))
    {
        _embedding = nn.Embedding(words, Width);
        _scores = nn.Linear(4 * Width, tags);
        RegisterComponents();
    }

    public override Tensor forward(Tensor input) => _scores.call(_dropout.call(_lstm.call(_dropout.call(_embedding.call(input))).Item1));
}
