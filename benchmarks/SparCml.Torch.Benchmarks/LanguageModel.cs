using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch.Benchmarks;

/// <summary>Two LSTM layers between an embedding and a score for each word. At width 1,024 it has 20.9 million parameters.</summary>
internal sealed class LanguageModel : nn.Module<Tensor, Tensor>
{
    private const int Words = 2000;

    private readonly Embedding _embedding;
    private readonly LSTM _lower;
    private readonly LSTM _upper;
    private readonly Linear _scores;

    public LanguageModel(int width, bool sparse)
        : base(nameof(LanguageModel))
    {
        _embedding = nn.Embedding(Words, width, sparse: sparse);
        (_lower, _upper) = (nn.LSTM(width, width, batchFirst: true), nn.LSTM(width, width, batchFirst: true));
        _scores = nn.Linear(width, Words);
        RegisterComponents();
    }

    public override Tensor forward(Tensor input) => _scores.call(_upper.call(_lower.call(_embedding.call(input)).Item1).Item1);

    /// <summary>The loss on a batch of random words.</summary>
    public Tensor Loss(int sentences, int length)
    {
        Tensor words = randint(Words, [sentences, length]);
        return nn.functional.cross_entropy(call(words).flatten(0, 1), words.flatten());
    }
}
