namespace SparCml.Learning.Linear;

/// <summary>Judges from the first rows of a data set what its lines begin with, so that all who parse a part of it do so alike.</summary>
internal static class FirstRows
{
    /// <summary>Parses as leniently as can be, and stops quietly at a wrong line, which the real reading reports.</summary>
    public static Piece In(ReadOnlySpan<byte> lines)
    {
        var piece = new Piece(0, 0);
        try
        {
            new LibSvmParser(addsBias: false, keepsSpellings: false, LabelForm.Any).Parse(lines, piece);
        }
        catch (FormatException e)
        {
            piece.Error = new DataError(e.Message, IsInLastLine: true);
        }

        return piece;
    }

    /// <summary>The first block of rows that has a feature, since a side file may come before the data.</summary>
    public static Piece Of(string[] files)
    {
        var first = new Piece(0, 0);
        foreach (string file in files)
        {
            new Piece(0, 0).Try(() =>
            {
                using Stream stream = TextFile.Open(file);
                var blocks = new LineBlocks(stream);
                for (ReadOnlySpan<byte> lines = blocks.Next(); !lines.IsEmpty; lines = blocks.Next())
                {
                    first = In(lines);
                    if (first.Rows.Count > 0 || first.Error is not null)
                        return;
                }
            });
            if (first.HasFeatures || first.Weights.Rows > 0)
                break;
        }

        return first;
    }

    /// <summary>For rows to train on.</summary>
    public static LabelForm FormFor(Loss loss, Piece first) =>
        loss != Loss.Squared && first.Rows is [var row, ..] && Labels.IsWord(row.Label) ? LabelForm.Words : LabelForm.Numbers;

    /// <summary>For rows that a model is applied to, which may have no labels.</summary>
    /// <remarks>
    /// A line such as <c>1:3 7:1</c> is two features, or a label with a weight and one feature. It is the second only if some line cannot
    /// be the first, or the model was trained on weighted rows and knows all those labels.
    /// </remarks>
    public static LabelForm FormFor(Loss loss, bool hadRowWeights, double[] classes, Piece first)
    {
        bool mayLackLabels = first.Weights.DoubtfulRows == first.Rows.Count && first.Rows.Count > 0;
        bool looksLikeTraining = hadRowWeights && first.Rows.TrueForAll(row => loss == Loss.Squared || classes.Contains(row.Label));
        return mayLackLabels && !looksLikeTraining ? LabelForm.None
            : loss == Loss.Squared ? LabelForm.Numbers
            : LabelForm.Any;
    }
}
